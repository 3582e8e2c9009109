"""`python -m ssm_zoo` is the `ssm-zoo` command."""

from ssm_zoo.cli import main

if __name__ == "__main__":
    main()
