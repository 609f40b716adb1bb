"""System identification: from logged signals to ARX and CARIMA models, with confidence sets."""
