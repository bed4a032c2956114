libdaemon_a_SOURCES += \
	%D%/aliases.c %D%/aliases.h \
	%D%/cautions.c %D%/cautions.h \
	%D%/confinement.c %D%/confinement.h \
	%D%/discard.c %D%/discard.h \
	%D%/history.c %D%/history.h \
	%D%/locks.c %D%/locks.h \
	%D%/pending.c %D%/pending.h \
	%D%/resolve.c %D%/resolve.h \
	%D%/room.c %D%/room.h \
	%D%/substitution.c %D%/substitution.h \
	%D%/zone_edit.c %D%/zone_edit.h \
	%D%/zone_rows.c %D%/zone_rows.h \
	%D%/zonedb.c %D%/zonedb.h \
	%D%/zoning.c %D%/zoning.h
