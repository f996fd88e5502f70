"""`token`."""

from argparse import Namespace

from ..control.tokens import add_token


def token(arguments: Namespace) -> bool:
    print(add_token(arguments.tokens, arguments.name, arguments.role))
    return True
