"""Each radio's end of the SPI bus, in the module that `radio.model` names."""
