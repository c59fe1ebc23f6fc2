"""A virtual USRP, for the real libuhd.

libuhd opens `module.cpp`, a SoapySDR module, through Debian's uhd-soapysdr. The module only passes
calls and samples on to the IQ air, where `device.py` behaves as the USRP does.
"""
