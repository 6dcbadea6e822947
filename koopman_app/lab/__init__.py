"""The tool that turns a log into a proved controller. It builds on `koopman_app.paper`."""
