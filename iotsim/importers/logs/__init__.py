"""Read the uplinks in a network server's log.

`traffic_trace.py` reads when each device sent, for a scenario to replay. `radio_log.py` also reads
the radio settings and signal levels, for `iotsim fit`.

There is no parser per server. Each column is a `Role` (see `header_matching.py`) that lists the
names that all known servers give it. To add a server's log format, add its field names to these
tables, in lower case and with no punctuation but the dots of a JSON path. For example,
`deviceInfo.devEui` is written `deviceinfo.deveui`.

- Time: `TIME_ROLES` in `columns/time_column.py`.
- Device id, frame counter, and the fields that tell uplinks from other events: `LOG_ROLES` in
  `event_filter.py`. The patterns below that table match the values of an event's type.
- Frequency, data rate, payload, gateway id, RSSI and SNR: `RADIO_ROLES` in `radio_roles.py`.
- The path of an event's list of receiving gateways: `_GATEWAY_LISTS` in `radio_roles.py`.

Where no header names the counter, the device or the gateway, `counter_recognition.py` and
`gateway_recognition.py` look for it among the other columns (`spare_columns.py`), by its values.

Some servers need more:

- If its events may come inside a wrapper, add one of their top-level keys to `EVENT_KEYS` in
  `formats/json_in_csv.py`, spelt exactly as in the JSON.
- If its events may be flattened to CSV, add the name of the list of gateways to `_LIST_NAME` in
  `formats/json_in_csv.py`.
- If it leaves out fields whose value is 0, make `omits_zeros` in `event_filter.py` recognise it.
- If its rules are not ChirpStack's, `fitting/observed/inputs.py` must give it another profile.
"""
