"""Maps the two source folders into the one package; the rest is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages("compiler"), "hamc.templates"],
    package_dir={"hamc": "compiler/hamc", "hamc.templates": "templates"},
    package_data={
        "hamc": ["py.typed"],
        "hamc.templates": ["**/*.j2", "**/*.c", "**/*.h", "**/*.css", "**/*.js"],
    },
)
