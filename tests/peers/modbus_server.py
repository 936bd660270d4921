"""A pymodbus server for tests, on a loopback port or on a pair of pseudo-terminals.

It prints one JSON object a line, and ends when its stdin closes. The first line is
{"ready": "127.0.0.1:PORT"} or {"ready": "/dev/pts/N"}. Each line on stdin gets one answer:

    {"set": "discrete", "address": 3, "values": [true]}   ->  {"values": [1]}
    {"get": "coil", "address": 0, "count": 2}             ->  {"values": [0, 1]}

Either may name a "unit". For registers either may give a "type" (u16, i16, u32, i32, f32) and an
"order" (abcd, cdab, badc, dcba), and then deals in numbers of that type.
"""

import argparse
import asyncio
import json
import logging
import os
import struct
import sys
import tty
from typing import Any

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

SIZE = 4096
READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
STRUCT_FORMATS = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "f32": ">f"}

Server = ModbusTcpServer | ModbusSerialServer


def say(**fields: object) -> None:
    """Print one line."""
    print(json.dumps(fields), flush=True)


def shuffle(data: bytes, order: str) -> bytes:
    """Put big-endian bytes in the order that the letters spell, or back."""
    places = ["abcd".index(letter) for letter in order]
    return bytes(data[place] for place in places if place < len(data))


def make_device(unit: int) -> SimDevice:
    """Make a unit whose four tables are separate and all zero."""

    def bits() -> list[SimData]:
        return [SimData(0, values=[False] * SIZE, datatype=DataType.BITS)]

    def registers() -> list[SimData]:
        return [SimData(0, count=SIZE, values=0, datatype=DataType.REGISTERS)]

    return SimDevice(unit, (bits(), bits(), registers(), registers()))


def null_modem() -> tuple[str, str]:
    """Join two pseudo-terminals back to back, and give their paths."""
    (left, left_end), (right, right_end) = os.openpty(), os.openpty()
    tty.setraw(left_end)
    tty.setraw(right_end)
    loop = asyncio.get_running_loop()
    loop.add_reader(left, lambda: os.write(right, os.read(left, 4096)))
    loop.add_reader(right, lambda: os.write(left, os.read(right, 4096)))
    return os.ttyname(left_end), os.ttyname(right_end)


async def obey(server: Server, unit: int, order: dict[str, Any]) -> list[float]:
    """Carry out one line of stdin."""
    function = READ_FUNCTIONS[order["set"] if "set" in order else order["get"]]
    unit, address = order.get("unit", unit), order["address"]
    layout = struct.Struct(STRUCT_FORMATS[order.get("type", "u16")])
    letters, width = order.get("order", "abcd"), layout.size // 2
    if "set" in order:
        data = b"".join(shuffle(layout.pack(value), letters) for value in order["values"])
        words = [word for (word,) in struct.iter_unpack(">H", data)]
        await server.context.async_setValues(unit, function, address, words)
    count = len(order["values"]) if "set" in order else order.get("count", 1)
    found = await server.context.async_getValues(unit, function, address, count * width)
    if not isinstance(found, list):
        raise TypeError(f"{order}: {found!r}")
    data = struct.pack(f">{len(found)}H", *found)
    return [layout.unpack(shuffle(data[at : at + layout.size], letters))[0] for at in range(0, len(data), layout.size)]


async def main() -> None:
    """Serve until stdin closes."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--port", type=int, default=0, help="the TCP port (default: a free one)")
    parser.add_argument("--rtu", action="store_true", help="speak RTU on a pseudo-terminal")
    parser.add_argument("--units", type=int, nargs="+", default=[0], help="the unit ids (default: any)")
    args = parser.parse_args()
    logging.disable(logging.CRITICAL)

    devices = [make_device(unit) for unit in args.units]
    server: Server
    if args.rtu:
        ours, place = null_modem()
        server = ModbusSerialServer(devices, port=ours, baudrate=115200, ignore_missing_devices=True)
        await server.serve_forever(background=True)
    else:
        server = ModbusTcpServer(devices, address=("127.0.0.1", args.port))
        await server.serve_forever(background=True)
        assert isinstance(server.transport, asyncio.Server)
        place = f"127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    say(ready=place)

    stdin = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(stdin), sys.stdin)
    while line := await stdin.readline():
        say(values=await obey(server, args.units[0], json.loads(line)))


if __name__ == "__main__":
    asyncio.run(main())
