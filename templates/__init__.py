"""The C core and the Jinja2 templates, installed as `hamc.templates`."""
