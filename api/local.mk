include api/audit/local.mk
include api/http/local.mk
include api/inquiry/local.mk
include api/json/local.mk
include api/plan/local.mk
include api/routes/local.mk
include api/sign_in/local.mk
include api/upkeep/local.mk
include api/web/local.mk

libdaemon_a_SOURCES += \
	%D%/api.c %D%/api.h \
	%D%/openapi.c %D%/openapi.h \
	%D%/routes.c %D%/routes.h

EXTRA_DIST += %D%/openapi.json
%D%/openapi.$(OBJEXT): %D%/openapi.json
