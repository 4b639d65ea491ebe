"""`python -m pensdpy.interfaces.cli`, for where the `pensdpy` script is not on the path."""

from pensdpy.interfaces.cli import main

main()
