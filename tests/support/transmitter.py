"""The state of a virtual Pluto's transmitter, as the device itself gives it."""


class Transmitter:
    def __init__(self, address):
        import iio

        self._context = iio.Context(address)
        self._phy = self._context.find_device("ad9361-phy")

    @property
    def gain_db(self):
        return float(self._read("voltage0", "hardwaregain").split()[0])

    @property
    def is_on(self):
        return self._read("altvoltage1", "powerdown") == "0"

    def _read(self, channel, name):
        return self._phy.find_channel(channel, True).attrs[name].value
