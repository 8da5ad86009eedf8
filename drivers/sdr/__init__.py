"""Drivers for software-defined radios: USRPs, through UHD in a worker process."""
