"""Reading a PMU's reports from the IEEE C37.118.2 frames in a packet capture."""
