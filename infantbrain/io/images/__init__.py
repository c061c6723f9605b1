"""Reading and writing images: NIfTI, MGH, NRRD, MetaImage and DICOM."""
