"""The simulated gene panel: an MHD4 codebook, and how abundant each gene is."""

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._design.codes.construction import constant_weight_code

_MHD4_BITS = 16
_MHD4_WEIGHT = 4
_MHD4_DISTANCE = 4

# Real symbols, so that labels look as they will on real tissue. Their words and abundances are invented.
_GENES = """
ACTA2 ACTB ADGRE1 AIF1 ALB ALDOC ANXA1 APOE AQP4 AREG ATF3 AXIN2 BCL2 BDNF BMP4 CALB1 CAV1 CCL2 CCL5 CCND1
CD14 CD163 CD19 CD34 CD3E CD4 CD44 CD68 CD74 CD8A CDH1 CDH5 CDK1 CDKN1A CLDN5 CLU COL1A1 COL3A1 CSF1R CTNNB1
CUX2 CX3CR1 CXCL12 DCN DES EGFR EGR1 ENG EPCAM ERBB2 ESR1 FASN FGFR1 FLNA FLT1 FN1 FOS FOXP2 FOXP3 GAD1
GAPDH GATA3 GFAP GJA1 GZMB HES1 HIF1A ICAM1 ID1 IGF1 IL6 ITGB1 JUN KDR KIT KLF4 KRT18 KRT5 LAMP1 LGR5
LUM LYZ MALAT1 MAP2 MBP MKI67 MMP2 MOG MYC MYH9 NES NOTCH1 NPY OLIG2 PAX6 PCNA PDGFRA PECAM1 PLP1 PTEN
PTPRC PVALB RELN RORB RUNX1 SDC1 SNAP25 SOX2 SOX9 SPARC SPP1 SST STAT3 TAGLN TGFB1 THBS1 TOP2A TP53 TUBB3 VCAM1
VEGFA VIM VIP VWF WNT5A
"""


def mhd4_codebook() -> Codebook:
    """The 140 words of 16 bits, weight 4 and distance 4: 125 genes and 15 blanks."""
    words = constant_weight_code(_MHD4_BITS, _MHD4_WEIGHT, _MHD4_DISTANCE)
    genes = _GENES.split()
    blanks = [f"Blank-{number + 1:02}" for number in range(len(words) - len(genes))]
    return Codebook(
        names=(*genes, *blanks),
        words=np.random.default_rng(0).permutation(words),  # in the order of construction, blanks would share bits
        bit_names=tuple(f"bit{bit + 1:02}" for bit in range(words.shape[1])),
        ids=("",) * len(words),
    )


def skewed_abundance(codebook: Codebook, skew: float, rng: np.random.Generator) -> Floats:
    """(words,): shares that sum to 1, with none for blanks. `skew` is the standard deviation of their logarithms."""
    abundance = np.where(codebook.is_blank, 0.0, rng.lognormal(0.0, skew, len(codebook.names)))
    shares: Floats = abundance / abundance.sum()
    return shares
