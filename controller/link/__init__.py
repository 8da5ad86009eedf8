"""Coded payloads: NR LDPC, QAM and OFDM, and the receiver that cancels one device after another. No I/O."""
