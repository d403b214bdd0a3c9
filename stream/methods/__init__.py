"""The mathematics: arrays in, results out. Knows nothing of meters."""

from stream.methods.dtw_lof.box_encoding import boxplot_encode
from stream.methods.dtw_lof.least_squares import least_squares_anomaly
from stream.methods.dtw_lof.local_outliers import local_outlier_factor
from stream.methods.dtw_lof.model import DtwOutlierModel
from stream.methods.dtw_lof.voting import majority_vote
from stream.methods.dtw_lof.warping import dtw
from stream.methods.evolution.boxplots import boxplot_outliers, outliergram_outliers
from stream.methods.evolution.depths import functional_depth, modified_band_depth, modified_epigraph_index
from stream.methods.evolution.outliers import evolution_outliers
from stream.methods.evolution.skewed_fence import medcouple, medcouple_fence
from stream.methods.evolution.splines import spline_derivative
from stream.methods.fpca.outliers import error_outliers, ise_outliers, projection_outliers
from stream.methods.loci.outliers import loci_outliers
from stream.methods.saec.outliers import saec_outliers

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
