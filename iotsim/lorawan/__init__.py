"""LoRaWAN's rules: regions, duty cycles, receive windows and energy, with no SimPy."""
