"""The metrics that a table can show, by their names in the config."""

from typing import NamedTuple


class Measure(NamedTuple):
    column: str  # of metrics.csv
    title: str
    unit: str
    digits: int  # after the point
    sign: int  # 1 if higher is better, -1 if lower is, and 0 if no best is marked
    meaning: str = ""  # if the title does not say it
    factor: int = 1

    @property
    def explained(self) -> str:
        return (
            self.title
            + f" ({self.meaning})" * bool(self.meaning)
            + f" in {self.unit}" * bool(self.unit)
        )


MEASURES = {
    "psnr": Measure("psnr", "PSNR", "dB", 2, 1),
    "mpsnr": Measure("mpsnr", "MPSNR", "dB", 2, 1, "the mean of the bands' PSNR"),
    "ssim": Measure("ssim", "SSIM", "", 4, 1, "the mean over the bands"),
    "sam": Measure("sam", "SAM", "degrees", 2, -1),
    "ergas": Measure("ergas", "ERGAS", "", 2, -1),
    "missing_psnr": Measure("missing_psnr", "gap PSNR", "dB", 2, 1, "on the missing voxels"),
    "coverage": Measure("coverage", "coverage", "%", 1, 0, "by the 90% interval", 100),
    "estimate_error": Measure(
        "estimate_error", "estimate error", "dB", 1, 0, "the estimated less the true PSNR"
    ),
    "time": Measure("seconds", "time", "seconds", 1, 0),
}
