"""The step protocol of docs/protocol.md, for a replacement of any federate."""

import json
import struct
from contextlib import contextmanager, suppress

import helics
import numpy as np

VERSION = 1


def encode(fields, columns):
    sizes = {key: len(values) for key, values in columns.items()}
    header = json.dumps({"fields": fields, "columns": sizes}).encode()
    arrays = (np.asarray(values, "<f8").tobytes() for values in columns.values())
    return struct.pack("<I", len(header)) + header + b"".join(arrays)


def decode(data):
    end = 4 + struct.unpack_from("<I", data)[0]
    header, values, columns = json.loads(data[4:end]), np.frombuffer(data[end:], "<f8"), {}
    for key, size in header["columns"].items():
        columns[key], values = values[:size].copy(), values[size:]
    return header["fields"], columns


class Link:
    def __init__(self, federate, name, sends, reads):
        self.federate, self.step, self.step_s = federate, 0, 0
        self.outputs = {
            key: helics.helicsFederateRegisterGlobalPublication(
                federate, f"acdc/{name}/{key}", helics.HELICS_DATA_TYPE_RAW
            )
            for key in sends
        }
        self.inputs = {
            key: helics.helicsFederateRegisterSubscription(federate, f"acdc/{key}")
            for key in ["supervisor/setup", "supervisor/orders", *reads]
        }
        helics.helicsFederateEnterExecutingMode(federate)
        self.wait(1)
        self.setup, _ = self.read("supervisor/setup")
        if self.setup["protocol"] != VERSION:
            raise NotImplementedError(f"this example speaks version {VERSION} of the protocol")
        self.step_s = self.setup["settings"]["step_s"]

    @property
    def time_s(self):
        return round(self.step * self.step_s, 9)

    def steps(self):
        """Each step's orders, at its sub-tick 1."""
        while orders := self.read("supervisor/orders")[0]["orders"]:
            yield orders
            self.step += 1
            self.wait(1)

    def wait(self, sub_tick):
        tick = round(self.time_s * 1e6) + sub_tick
        if round(helics.helicsFederateRequestTime(self.federate, tick / 1e6) * 1e6) != tick:
            raise ConnectionError("the run has broken off")

    def send(self, key, fields, columns, exchange=0):
        data = encode({"tag": [self.step, exchange], **fields}, columns)
        helics.helicsPublicationPublishBytes(self.outputs[key], data)

    def read(self, key, exchange=0):
        fields, columns = decode(helics.helicsInputGetBytes(self.inputs[key]))
        if fields["tag"] != [self.step, exchange]:
            raise ConnectionError(f"{key} is stale in step {self.step}")
        return fields, columns


@contextmanager
def joined(name, broker, sends, reads):
    """An exception inside ends the run, and tells it why."""
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(info, f"--broker_address={broker}")
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    try:
        federate = helics.helicsCreateValueFederate(name, info)
    except helics.HelicsException as error:
        raise SystemExit(f"{name}: no run takes it at {broker}: {error}") from None
    try:
        yield Link(federate, name, sends, reads)
    except Exception as error:
        with suppress(helics.HelicsException):  # the run may be over already
            helics.helicsFederateGlobalError(federate, 1, f"{name}: {error}")
        raise SystemExit(f"{name}: {error}") from None
    finally:
        helics.helicsFederateDisconnect(federate)
