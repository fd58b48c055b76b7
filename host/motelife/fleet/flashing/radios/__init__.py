"""Each radio's part of `motelife selftest`, in the module that `radio.model` names. findings.py says what each has."""
