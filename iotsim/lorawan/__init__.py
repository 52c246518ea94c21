"""LoRaWAN's rules: regions, duty cycles, receive windows, back-off and energy. No SimPy."""
