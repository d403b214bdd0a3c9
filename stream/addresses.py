"""Network addresses."""

from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """No other name is looked up: whoever owns it can point it anywhere.

    >>> is_loopback("::1"), is_loopback("localhost"), is_loopback("0.0.0.0")
    (True, True, False)
    """
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
