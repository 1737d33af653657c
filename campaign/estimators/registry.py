"""The built-in algorithms by name."""

from campaign.estimators.cs_tfm import CsTfm
from campaign.estimators.dft import Dft
from campaign.estimators.fir import FirFlatTop, FirMinimax, FirTaps, FirWindow
from campaign.estimators.fir_bank import FirBank
from campaign.estimators.interface import Algorithm
from campaign.estimators.ipd2ft import Ipd2ft
from campaign.estimators.ipdft import Ipdft
from campaign.estimators.iterative_ipdft import IterativeIpdft
from campaign.estimators.kalman import Kalman
from campaign.estimators.reference import ReferenceM, ReferenceP
from campaign.estimators.sogi_pll import SogiPll
from campaign.estimators.space_vector import SpaceVector
from campaign.estimators.tft import Tft
from campaign.estimators.tltft import Tltft
from campaign.estimators.twls import Twls

BUILT_IN: dict[str, type[Algorithm]] = {
    "tltft": Tltft,
    "tft": Tft,
    "cs_tfm": CsTfm,
    "dft": Dft,
    "ipdft": Ipdft,
    "iterative_ipdft": IterativeIpdft,
    "twls": Twls,
    "ipd2ft": Ipd2ft,
    "space_vector": SpaceVector,
    "kalman": Kalman,
    "sogi_pll": SogiPll,
    "fir_window": FirWindow,
    "fir_flat_top": FirFlatTop,
    "fir_minimax": FirMinimax,
    "fir_taps": FirTaps,
    "fir_bank": FirBank,
    "reference_p": ReferenceP,
    "reference_m": ReferenceM,
}
