"""`python -m noma_gym.experiments` is `noma-gym`."""

from noma_gym.experiments.cli import main

if __name__ == "__main__":
    main(prog_name="noma-gym")
