"""C and C++ on a microcontroller: it is cross-compiled, and the machine code runs in an emulator."""
