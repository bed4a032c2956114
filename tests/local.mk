include tests/bench/local.mk
include tests/simulation/local.mk
include tests/unit/local.mk

EXTRA_DIST += %D%/run %D%/find-races %D%/conftest.py %D%/pytest.ini %D%/support %D%/system %D%/interop %D%/fuzz \
	%D%/fixtures %D%/races.supp
