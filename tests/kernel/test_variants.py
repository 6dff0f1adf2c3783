"""The features that a problem needs, and the variant of the kernel that it gets for them."""

import functools
import operator

import pytest

import gpumc
from gpumc._backends import native
from gpumc._kernel.abi import Feature
from gpumc._kernel.variants import Variant, built_variants, variant_for
from gpumc._prepare.build import tables_of
from tests.kernel.features import NEEDS, problem_that_needs


def test_every_feature_has_a_problem_that_needs_it():
    """Only a projection banks collisions, and it asks for that itself."""
    assert set(functools.reduce(operator.or_, NEEDS)) == set(Feature) - {Feature.BANKED_COLLISIONS}


@pytest.mark.parametrize("features", NEEDS, ids=lambda features: features.name)
def test_a_problem_asks_for_no_more_than_it_needs(features):
    assert tables_of(problem_that_needs(features)).features == features
    assert features in variant_for(features).features


def test_no_variant_is_hidden_by_an_earlier_one():
    assert [variant_for(each.features) for each in built_variants()] == list(built_variants())


@pytest.mark.parametrize("particle", [Feature.PHOTONS, Feature.GROUPS])
def test_a_plain_problem_pays_for_no_feature(particle):
    assert variant_for(particle).features == particle


def test_features_that_no_variant_has_are_refused():
    with pytest.raises(gpumc.BackendError, match=r"variants\.def has the features PHOTONS\|GROUPS"):
        variant_for(Feature.PHOTONS | Feature.GROUPS)


def test_a_library_that_lacks_a_listed_variant_is_refused(monkeypatch):
    unbuilt = Variant("new", Feature.PHOTONS | Feature.GROUPS)
    monkeypatch.setattr(native, "built_variants", lambda: [*built_variants(), unbuilt])
    native._declare.cache_clear()
    with pytest.raises(gpumc.BackendError, match="make native"):
        native.NativeBackend()
