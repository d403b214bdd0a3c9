"""The mathematics: arrays in, results out. Knows nothing of meters."""

from stream.methods.box_encoding import boxplot_encode
from stream.methods.boxplots import boxplot_outliers, outliergram_outliers
from stream.methods.depths import functional_depth, modified_band_depth, modified_epigraph_index
from stream.methods.dtw_model import DtwOutlierModel
from stream.methods.evolution import evolution_outliers
from stream.methods.fpca import error_outliers, ise_outliers, projection_outliers
from stream.methods.least_squares import least_squares_anomaly
from stream.methods.local_outliers import local_outlier_factor
from stream.methods.loci import loci_outliers
from stream.methods.saec import saec_outliers
from stream.methods.skewed_fence import medcouple, medcouple_fence
from stream.methods.splines import spline_derivative
from stream.methods.voting import majority_vote
from stream.methods.warping import dtw

__all__ = [
    "DtwOutlierModel",
    "boxplot_encode",
    "boxplot_outliers",
    "dtw",
    "error_outliers",
    "evolution_outliers",
    "functional_depth",
    "ise_outliers",
    "least_squares_anomaly",
    "local_outlier_factor",
    "loci_outliers",
    "majority_vote",
    "medcouple",
    "medcouple_fence",
    "modified_band_depth",
    "modified_epigraph_index",
    "outliergram_outliers",
    "projection_outliers",
    "saec_outliers",
    "spline_derivative",
]
