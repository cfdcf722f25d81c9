"""Superset for one person on loopback. Its files are in SUPERSET_HOME."""

import os
from pathlib import Path

from superset.config import TALISMAN_CONFIG

_HOME = Path(os.environ["SUPERSET_HOME"])
SECRET_KEY = (_HOME / "secret").read_text()
SQLALCHEMY_DATABASE_URI = f"sqlite:///{os.environ['DEWITT_RECORDS']}?check_same_thread=false"
# By default the pages fetch a tracking pixel and map tiles from elsewhere.
TALISMAN_CONFIG["content_security_policy"] |= {
    "img-src": ["'self'", "blob:", "data:"],
    "connect-src": ["'self'"],
    "font-src": ["'self'"],
    "style-src": ["'self'", "'unsafe-inline'"],
}
