libdaemon_a_SOURCES += \
	%D%/aliases.c %D%/aliases.h \
	%D%/cautions.c %D%/cautions.h \
	%D%/confinement.c %D%/confinement.h \
	%D%/discard.c %D%/discard.h \
	%D%/edits.c %D%/edits.h \
	%D%/history.c %D%/history.h \
	%D%/locks.c %D%/locks.h \
	%D%/member.c %D%/member.h \
	%D%/member_list.c %D%/member_list.h \
	%D%/packed.c %D%/packed.h \
	%D%/pending.c %D%/pending.h \
	%D%/resolve.c %D%/resolve.h \
	%D%/zone_edit.c %D%/zone_edit.h \
	%D%/zonedb.c %D%/zonedb.h \
	%D%/zoneset.c %D%/zoneset.h \
	%D%/zoning.c %D%/zoning.h
