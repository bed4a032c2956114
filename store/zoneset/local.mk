libdaemon_a_SOURCES += \
	%D%/blocks.c %D%/blocks.h \
	%D%/edits.c %D%/edits.h \
	%D%/member.c %D%/member.h \
	%D%/member_list.c %D%/member_list.h \
	%D%/packed.c %D%/packed.h \
	%D%/zone_log.c %D%/zone_log.h \
	%D%/zoneset.c %D%/zoneset.h
