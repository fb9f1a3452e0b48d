"""Does a dispersing population end up above or below the carrying capacity of its habitat?"""
