libdaemon_a_SOURCES += \
	%D%/console.c %D%/console.h

console_files = \
	%D%/aliases.js \
	%D%/api.js \
	%D%/audit.js \
	%D%/console.css \
	%D%/dom.js \
	%D%/group.js \
	%D%/groups.js \
	%D%/icon.svg \
	%D%/index.html \
	%D%/locks.js \
	%D%/main.js \
	%D%/matrix.js \
	%D%/members.js \
	%D%/overview.js \
	%D%/preview.js \
	%D%/registry.js \
	%D%/widgets.js
EXTRA_DIST += $(console_files)
%D%/console.$(OBJEXT): $(console_files)
