"""The mathematics: arrays in, results out. Knows nothing of meters."""

from stream.methods.box_encoding import boxplot_encode
from stream.methods.dtw_model import DtwOutlierModel
from stream.methods.fpca import error_outliers, ise_outliers, projection_outliers
from stream.methods.least_squares import least_squares_anomaly
from stream.methods.local_outliers import local_outlier_factor
from stream.methods.loci import loci_outliers
from stream.methods.saec import saec_outliers
from stream.methods.voting import majority_vote
from stream.methods.warping import dtw

__all__ = [
    "DtwOutlierModel",
    "boxplot_encode",
    "dtw",
    "error_outliers",
    "ise_outliers",
    "least_squares_anomaly",
    "local_outlier_factor",
    "loci_outliers",
    "majority_vote",
    "projection_outliers",
    "saec_outliers",
]
