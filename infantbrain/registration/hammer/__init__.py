"""Registration of tissue maps by matching attribute vectors (Shen and Davatzikos 2002)."""
