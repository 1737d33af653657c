"""Recorded waveforms: COMTRADE and WAV files, and tables of samples as oscilloscopes save them."""
