"""pyserial and pyvisa behind one small interface. Their exceptions pass through to the link."""

import time
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

from instruments.links.settings import LinkSettings

POLL_S = 0.02
"""How long one read of a stream blocks, which bounds how late a stop is noticed."""
_SERIAL_POLL_S = 0.002


class SerialPort:
    """A serial port or a pyserial URL."""

    exclusive: ClassVar[bool] = True
    """Whether to take the lock that keeps other programs off a port under Linux and macOS."""

    def __init__(self, settings: LinkSettings, lines: Mapping[str, bool]) -> None:
        import serial

        self._port = serial.serial_for_url(
            settings.address,
            baudrate=settings.baud_rate,
            bytesize=settings.data_bits,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            xonxoff=settings.flow_control == "xon_xoff",
            rtscts=settings.flow_control == "rts_cts",
            timeout=POLL_S,
            # pyserial's RFC 2217 client refuses to open with a write timeout.
            write_timeout=None if settings.address.startswith("rfc2217:") else settings.timeout,
            exclusive=self.exclusive or None,
            do_not_open=True,
        )
        # Opening asserts DTR and RTS unless they were set before.
        for name, asserted in lines.items():
            self.set_line(name, asserted)
        self._port.open()

    def set_line(self, name: str, asserted: bool) -> None:
        """Drive `dtr` or `rts`."""
        setattr(self._port, name, asserted)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, wait: bool) -> bytes:
        """Return some of what has arrived. With `wait`, block briefly if nothing has."""
        return self._port.read(self._port.in_waiting or int(wait))

    def close(self) -> None:
        self._port.close()


@cache
def _resource_manager() -> Any:
    import pyvisa

    try:
        return pyvisa.ResourceManager()
    except (OSError, ValueError, pyvisa.Error):
        return pyvisa.ResourceManager("@py")


class VisaPort:
    """A VISA resource, through the installed VISA library or else pyvisa-py."""

    def __init__(self, settings: LinkSettings) -> None:
        from pyvisa import resources

        self._timeout_s = settings.timeout
        self._resource = _resource_manager().open_resource(
            settings.address, open_timeout=round(3000 * settings.timeout)
        )
        self._is_serial = isinstance(self._resource, resources.SerialInstrument)
        self._is_socket = isinstance(self._resource, resources.TCPIPSocket)
        try:
            # A serial port keeps this timeout. Setting another would reconfigure the port, which
            # on Windows corrupts the bytes that are still going out.
            self._resource.timeout = 1000 * settings.timeout
            if self._is_serial:
                self._configure(settings)
        except Exception:
            self.close()
            raise

    def _configure(self, settings: LinkSettings) -> None:
        from pyvisa import constants

        self._resource.baud_rate = settings.baud_rate
        self._resource.data_bits = settings.data_bits
        self._resource.parity = constants.Parity[settings.parity]
        self._resource.stop_bits = constants.StopBits(10 * settings.stop_bits)
        self._resource.flow_control = constants.ControlFlow[settings.flow_control]

    def write(self, data: bytes) -> None:
        if self._is_socket:
            self._resource.timeout = 1000 * self._timeout_s
        self._resource.write_raw(data)

    def read(self, wait: bool) -> bytes:
        """Return some of what has arrived. With `wait`, block briefly if nothing has."""
        import pyvisa

        try:
            if self._is_serial:
                return self._read_buffered(wait)
            if self._is_socket:
                # Read byte by byte, since pyvisa throws away what a read held when it times out.
                self._resource.timeout = 1000 * POLL_S if wait else 1
                return bytes(self._resource.read_bytes(1))
            # On GPIB, USB and VXI-11 an unasked read is an error, and a message needs no line end.
            return bytes(self._resource.read_raw()) + b"\n" if wait else b""
        except pyvisa.VisaIOError as error:
            if error.error_code != pyvisa.constants.StatusCode.error_timeout:
                raise
            return b""

    def _read_buffered(self, wait: bool) -> bytes:
        if wait and not self._resource.bytes_in_buffer:
            time.sleep(_SERIAL_POLL_S)
        count = self._resource.bytes_in_buffer
        return bytes(self._resource.read_bytes(count)) if count else b""

    def close(self) -> None:
        self._resource.close()
