"""What a paper calls each built-in plugin, and whom it cites. Other plugins go by their names."""

REFERENCES = {
    "Bonettini et al., 2009": "Bonettini S, Zanella R, Zanni L (2009). A scaled gradient "
    "projection method for constrained image deblurring. Inverse Problems 25, 015002.",
    "Droste, 2021": "Droste I (2021). Deconvolution of 3D fluorescence microscopy images using "
    "scaled gradient methods. Master's thesis, Utrecht University.",
    "Dyson and Albertini": "Dyson J, Albertini G. Non-local image deconvolution by Cauchy "
    "sequence.",
    "Gibson and Lanni, 1992": "Gibson SF, Lanni F (1992). Experimental test of an analytical model "
    "of aberration in an oil-immersion objective lens used in three-dimensional light microscopy. "
    "J Opt Soc Am A 9, 154–166.",
    "Liu and Nocedal, 1989": "Liu DC, Nocedal J (1989). On the limited memory BFGS method for "
    "large scale optimization. Math Program 45, 503–528.",
    "Lucy, 1974": "Lucy LB (1974). An iterative technique for the rectification of observed "
    "distributions. Astron J 79, 745–754.",
    "Nesterov, 1983": "Nesterov Y (1983). A method of solving a convex programming problem with "
    "convergence rate O(1/k²). Soviet Math Doklady 27, 372–376.",
    "Richards and Wolf, 1959": "Richards B, Wolf E (1959). Electromagnetic diffraction in optical "
    "systems. II. Structure of the image field in an aplanatic system. Proc R Soc Lond A 253, "
    "358–379.",
    "Richardson, 1972": "Richardson WH (1972). Bayesian-based iterative method of image "
    "restoration. J Opt Soc Am 62, 55–59.",
    "Rudin et al., 1992": "Rudin LI, Osher S, Fatemi E (1992). Nonlinear total variation based "
    "noise removal algorithms. Physica D 60, 259–268.",
}

_RICHARDSON_LUCY = "the Richardson–Lucy algorithm (Richardson, 1972; Lucy, 1974)"
_NAMES = {
    "solver": {
        "nesterov": f"{_RICHARDSON_LUCY}, accelerated by momentum (Nesterov, 1983)",
        "rl": _RICHARDSON_LUCY,
        "sgp": "scaled gradient projection (Bonettini et al., 2009; Droste, 2021)",
        "bfgs": "the projected limited-memory BFGS method (Liu and Nocedal, 1989)",
        "cauchy-rl": "the Cauchy-sequence variant (Dyson and Albertini) of " + _RICHARDSON_LUCY,
        "neumann": "the Neumann series",
        "tikhonov": "a Tikhonov-regularized inverse filter",
        "tsvd": "a truncated inverse filter",
    },
    "likelihood": {
        "poisson": "photon (Poisson) noise",
        "poisson-gaussian": "photon (Poisson) noise and read noise",
        "gaussian": "Gaussian noise",
    },
    "regularizer": {
        "adaptive": "an adaptive penalty on local curvature",
        "goods": "Good's roughness penalty",
        "hessian": "a penalty on the norm of the Hessian",
        "tikhonov": "a Tikhonov penalty on squared intensity",
        "tv": "a total-variation penalty (Rudin et al., 1992)",
    },
    "psf": {
        "born-wolf": "the paraxial Born–Wolf model",
        "gaussian": "a Gaussian model",
        "gibson-lanni": "a scalar diffraction model (Gibson and Lanni, 1992)",
        "vectorial": "a vectorial diffraction model "
        "(Richards and Wolf, 1959; Gibson and Lanni, 1992)",
        "pupil": "a vectorial diffraction model (Richards and Wolf, 1959)",
        "airyscan": "an Airyscan pixel-reassignment model",
        "confocal": "a confocal model",
        "light-sheet": "a light-sheet model",
        "spinning-disk": "a spinning-disk model",
        "sted": "a STED model",
        "two-photon": "a two-photon model",
    },
    "fit": {"from-image": "analysis of the images", "from-beads": "least squares to beads"},
    "stop": {
        "holdout": "cross-validation on voxels left out of the fit",
        "discrepancy": "the discrepancy principle",
        "tolerance": "a threshold on the change between iterations",
    },
    "stage": {
        "bleaching": "bleaching correction",
        "chromatic-shift": "chromatic-shift correction",
        "crop": "cropping",
        "deskew": "deskewing",
        "drift": "drift correction",
        "flat-field": "flat-field correction",
        "flicker": "flicker correction",
        "hot-pixels": "hot-pixel removal",
        "line-offset": "alignment of bidirectional scan lines",
        "ripple": "removal of periodic stripes",
        "unmix": "linear unmixing",
    },
}
_KINDS = {"psf": "PSF model", "stage": "step", "stop": "stopping rule", "fit": "method"}
#: Stages that leave a note whenever they move anything. With none, they found nothing to go by.
SILENT_IF_IDLE = ("chromatic-shift", "drift")


def called(kind: str, name: str) -> str:
    return _NAMES.get(kind, {}).get(name, f"the {_KINDS.get(kind, kind)} “{name}”")
