import pytest
import student_oracle

import ssm_zoo as sz


@pytest.fixture(scope="session")
def zoo_prior():
    return student_oracle.zoo_prior()


@pytest.fixture(scope="session")
def early_nile():
    """Its first 60 years, scaled so that the shared model has its default prior."""
    y = sz.datasets.load("nile").iloc[:60]
    return 70 * y / y.diff().std()


@pytest.fixture(scope="session")
def batch(early_nile):
    return sz.fit(student_oracle.MODEL, early_nile, chains=2, draws=2500)
