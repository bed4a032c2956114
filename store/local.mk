include store/access/local.mk
include store/audit/local.mk
include store/difference/local.mk
include store/registry/local.mk
include store/sqlite/local.mk
include store/state/local.mk
include store/views/local.mk
include store/zoneset/local.mk
include store/zoning/local.mk

libdaemon_a_SOURCES += \
	%D%/ahead.c %D%/ahead.h \
	%D%/apply.c %D%/apply.h \
	%D%/basis.c %D%/basis.h \
	%D%/change.c %D%/change.h \
	%D%/command_table.c %D%/command_table.h \
	%D%/model.c %D%/model.h \
	%D%/raise.c %D%/raise.h \
	%D%/replace.c %D%/replace.h \
	%D%/request.c %D%/request.h \
	%D%/review.c %D%/review.h
