"""Files of EEG, MEG and sleep labs, in which the ECG is one channel of many."""
