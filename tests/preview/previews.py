"""Reading back what a preview page holds."""

import json
import re
from base64 import b64decode
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image

MEAN = ("--config", "mean.yaml")


def contents(page="p.html"):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(page).read_text(), re.DOTALL)[1])


def pixels(addresses):
    return np.stack([Image.open(BytesIO(b64decode(address.partition(",")[2]))) for address in addresses]).astype(int)
