"""Packet captures, down to the IEEE C37.118.2 frames in them."""
