"""Reports: a run or a calibration as one offline page, and its figures as PDF and CSV."""
