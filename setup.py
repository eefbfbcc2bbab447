"""Build the package from the metadata in settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
package = settings["package"]

setup(
    description=package["description"],
    author=package["author"],
    license=package["license"],
    packages=find_packages(include=["swcre_nb", "swcre_nb.*"]),
    package_data={"swcre_nb": ["py.typed"]},
    install_requires=package["requirements"].split(),
    extras_require={name: value.split() for name, value in settings["extras"].items()},
    entry_points={"console_scripts": package["console_scripts"].split()},
)
