"""Where to add relays: to connect a site, to give it second ways, and to lengthen its life."""
