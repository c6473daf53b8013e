"""The syntax of Kaldi's, HTK's and OpenFst's files. `exchange` gives their meaning."""
