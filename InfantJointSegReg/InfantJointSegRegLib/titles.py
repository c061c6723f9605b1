"""What the nodes of a result are called, by the core's output roles."""

TABLES = {"volumes": "volumes", "parcel_table": "thickness by parcel", "stages": "Dice by stage"}
OF_A_SCAN = {
    "labels": "tissues",
    "structures": "structures",
    "parcels": "parcels",
    "thickness": "cortical thickness",
    "probability_GM": "grey matter probability",
    "probability_WM": "white matter probability",
    "probability_CSF": "CSF probability",
    "uncertainty": "uncertainty",
    "mask": "brain mask",
    **TABLES,
}
OF_THE_REGISTRATION = {
    "transform": "transform",
    "inverse_transform": "inverse transform",
    "warped": "registered scan",
    "warped_labels": "registered tissues",
    "jacobian": "volume ratio",
    "key_points": "key points",
    "fixed_key_points": "fixed key points",
    "template": "fixed image",
    "template_labels": "fixed tissues",
    "report": "report",
}
COLUMNS = {
    "region": "Region",
    "label": "Label",
    "volume_ml": "Volume (ml)",
    "thickness_mm": "Thickness (mm)",
    "thickness_sd_mm": "SD (mm)",
    "area_mm2": "Area (mm²)",
    "pial_area_mm2": "Pial area (mm²)",
    "surface_thickness_mm": "Between the surfaces (mm)",
    "curvature_per_mm": "Curvature (per mm)",
    "sulcal_depth_mm": "Sulcal depth (mm)",
    "stage": "Stage",
    "segmentation_dice": "Segmentation Dice",
    "registration_dice": "Registration Dice",
}
