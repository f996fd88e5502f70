"""The sections of each version, and the fields of each kind of line."""

from dataclasses import dataclass
from functools import cache

VERSIONS = range(32, 36)
HIGHEST_BUS = 999_997
NO_LIMIT = 9999.0  # what PSS/E puts, with either sign, where a limit is not given
BLOCKS = range(1, 9)  # of a switched shunt

# Each with the version that brought it.
_SECTIONS = {
    "system-wide": 34,
    "bus": 32,
    "load": 32,
    "fixed shunt": 32,
    "generator": 32,
    "branch": 32,
    "system switching device": 34,
    "transformer": 32,
    "area": 32,
    "two-terminal DC": 32,
    "VSC DC line": 32,
    "impedance correction": 32,
    "multi-terminal DC": 32,
    "multi-section line": 32,
    "zone": 32,
    "inter-area transfer": 32,
    "owner": 32,
    "FACTS device": 32,
    "switched shunt": 32,
    "GNE device": 32,
    "induction machine": 33,
    "substation": 34,
}

_OWNERS = "O1=1 F1=1 O2=0 F2=1 O3=0 F3=1 O4=0 F4=1"
_RATINGS = "RATE1=0 RATE2=0 RATE3=0 " + " ".join(f"RATE{n}=0@34-35" for n in range(4, 13))

# NAME=default@versions. A field with no default is required, or its default depends on others.
_FIELDS = {
    "header": "IC=0 SBASE=100 REV XFRRAT=0 NXFRAT=0 BASFRQ=60",
    "bus": "I NAME='' BASKV=0 IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1 VA=0 "
    "NVHI=1.1@33-35 NVLO=0.9@33-35 EVHI=1.1@33-35 EVLO=0.9@33-35",
    "load": "I ID='1' STATUS=1 AREA=1 ZONE=1 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 OWNER=1 SCALE=1 "
    "INTRPT=0@33-35 DGENP=0@34-35 DGENQ=0@34-35 DGENF=0@34-35 LOADTYPE=''@35",
    "fixed shunt": "I ID='1' STATUS=1 GL=0 BL=0",
    "generator": "I ID='1' PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 NREG=0@35 MBASE ZR=0 ZX=1 RT=0 "
    f"XT=0 GTAP=1 STAT=1 RMPCT=100 PT=9999 PB=-9999 BASLOD=0@35 {_OWNERS} WMOD=0 WPF=1 NREG=0@34",
    "branch": f"I J CKT='1' R=0 X B=0 NAME=''@34-35 {_RATINGS} GI=0 BI=0 GJ=0 BJ=0 STAT=1 MET=1 "
    f"LEN=0 {_OWNERS}",
    "system switching device": f"I J CKT='1' X=0.0001 {_RATINGS} STAT=1 NSTAT=1 MET=1 STYPE=1 "
    "NAME=''",
    "transformer": "I J K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 NAME='' STAT=1 "
    f"{_OWNERS} VECGRP=''@33-35 ZCOD=0@34-35",
    "impedances": "R1-2=0 X1-2 SBASE1-2 R2-3=0 X2-3 SBASE2-3 R3-1=0 X3-1 SBASE3-1 VMSTAR=1 "
    "ANSTAR=0",
    "winding": f"WINDV NOMV=0 ANG=0 {_RATINGS} COD=0 CONT=0 NODE=0@35 RMA=1.1 RMI=0.9 VMA=1.1 "
    "VMI=0.9 NTP=33 TAB=0 CR=0 CX=0 CNXA=0 NODE=0@34",
    "area": "I ISW=0 PDES=0 PTOL=10 ARNAME=''",
    "two-terminal DC": "NAME MDC=0 RDC SETVL VSCHD VCMOD=0 RCOMP=0 DELTI=0 METER='I' DCVMIN=0 "
    "CCCITMX=20 CCCACC=1",
    "bridge": "IP NB ANMX ANMN RC XC EBAS TR=1 TAP=1 TMX=1.5 TMN=0.51 STP=0.00625 IC=0 ND=0@35 "
    "IF=0 IT=0 ID='1' XCAP=0 ND=0@34",
    "VSC DC line": f"NAME MDC=1 RDC {_OWNERS}",
    "converter": "IBUS TYPE MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 IMAX=0 PWF=1 "
    "MAXQ=9999 MINQ=-9999 VSREG=0 NREG=0@35 RMPCT=100 NREG=0@34",
    "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC=0 VCONV VCMOD=0 VCONVN=0",
    "multi-section line": "I J ID='&1' MET=1 " + " ".join(f"DUM{n}" for n in range(1, 10)),
    "zone": "I ZONAME=''",
    "inter-area transfer": "ARFROM ARTO TRID='1' PTRAN=0",
    "owner": "I OWNAME=''",
    "FACTS device": "NAME I J=0 MODE=1 PDES=0 QDES=0 VSET=1 SHMX=9999 TRMX=9999 VTMN=0.9 VTMX=1.1 "
    "VSMX=1 IMX=0 LINX=0.05 RMPCT=100 OWNER=1 SET1=0 SET2=0 VSREF=0 FCREG=0 NREG=0@35 MNAME='' "
    "NREG=0@34",
    "switched shunt": "I ID='1'@35 MODSW=1 ADJM=0 STAT=1 VSWHI=1 VSWLO=1 SWREG=0 NREG=0@35 "
    "RMPCT=100 RMIDNT='' BINIT=0 "
    + " ".join(f"S{n}=1@35 N{n}=0 B{n}=0" for n in BLOCKS)
    + " NREG=0@34",
}


@dataclass(frozen=True)
class Layout:
    places: dict[str, int]  # of the fields that this version has
    defaults: dict[str, str]  # also of those that it lacks


def sections(version: int) -> list[str]:
    return [name for name, since in _SECTIONS.items() if version >= since]


@cache
def layout(kind: str, version: int) -> Layout:
    places: dict[str, int] = {}
    defaults = {}
    for field in _FIELDS[kind].split():
        field, _, versions = field.partition("@")
        name, _, defaults[name] = field.partition("=")
        if not versions or int(versions[:2]) <= version <= int(versions[-2:]):
            places[name] = len(places)
    return Layout(places, defaults)
