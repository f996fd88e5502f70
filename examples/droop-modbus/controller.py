"""A voltage droop, as a PLC would run it: python controller.py [HOST:PORT]. Needs only pymodbus."""

import logging
import sys
import time

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

V_REF_PU, GAIN_MVAR_PER_PU, LIMIT_MVAR = 1.0, 1000, 60
SHARE_PER_STEP = 0.4  # of the way to the droop line; going all the way at once would oscillate
SCAN_S, PATIENCE_S = 0.02, 60
BUSY = 6  # the answer to a read before the first step


def control(plc):
    last_step, shown = None, None
    while True:
        time.sleep(SCAN_S)
        reply = plc.read_input_registers(0, count=6)  # one request, so all of one step
        if reply.exception_code == BUSY:
            continue
        if reply.isError():
            sys.exit(f"the read got the exception {reply.exception_code}; is this the right map?")
        step, valid, *words = reply.registers
        if step == last_step or not valid:
            continue
        last_step = step
        v_pu, q_mvar = plc.convert_from_registers(words, plc.DATATYPE.FLOAT32)

        droop_mvar = min(max(GAIN_MVAR_PER_PU * (V_REF_PU - v_pu), -LIMIT_MVAR), LIMIT_MVAR)
        q_set_mvar = q_mvar + SHARE_PER_STEP * (droop_mvar - q_mvar)

        set_point = plc.convert_to_registers(round(100 * q_set_mvar), plc.DATATYPE.INT16)
        if (reply := plc.write_registers(0, [*set_point, 1])).isError():  # with its enable
            print(f"step {step}: the write got the exception {reply.exception_code}")
        elif (text := f"{v_pu:.4f} p.u., {q_mvar:.1f} Mvar") != shown:
            print(f"step {step}: {(shown := text)}", flush=True)


def main(address="127.0.0.1:5020"):
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every try to connect
    host, port = address.rsplit(":", 1)
    plc = ModbusTcpClient(host, port=int(port), timeout=10)
    give_up_at = time.monotonic() + PATIENCE_S
    while not plc.connect():
        if time.monotonic() > give_up_at:
            sys.exit(f"nothing listens on {address}")
        time.sleep(0.1)
    try:
        control(plc)
    except (ModbusException, ConnectionError):
        print("the server has gone")
    finally:
        plc.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
