nobase_dist_doc_DATA = README.md CHANGELOG.md \
	%D%/agent.md \
	%D%/ansible.md \
	%D%/api.md \
	%D%/architecture.md \
	%D%/configuration.md \
	%D%/conformance.md \
	%D%/connecting.md \
	%D%/console.md %D%/console.png \
	%D%/deploy.md \
	%D%/drills.md \
	%D%/files.md \
	%D%/glossary.md \
	%D%/history.md \
	%D%/hosts.md \
	%D%/metrics.md \
	%D%/moving.md \
	%D%/migrating.md \
	%D%/operations.md \
	%D%/performance.md \
	%D%/recipes.md \
	%D%/reviews.md \
	%D%/security.md \
	%D%/troubleshooting.md \
	%D%/zoning.md
