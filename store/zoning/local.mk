libdaemon_a_SOURCES += \
	%D%/aliases.c %D%/aliases.h \
	%D%/history.c %D%/history.h \
	%D%/locks.c %D%/locks.h \
	%D%/member.c %D%/member.h \
	%D%/packed.c %D%/packed.h \
	%D%/pending.c %D%/pending.h \
	%D%/zone_edit.c %D%/zone_edit.h \
	%D%/zonedb.c %D%/zonedb.h \
	%D%/zoneset.c %D%/zoneset.h \
	%D%/zoning.c %D%/zoning.h
