! The calls that take arrays, once for each type. Their generic names merge in the module `drama`.

#define ITEM integer(c_int32_t)
#define ITEM_CODE 1
module drama_int32
#include "arrays.inc"
end module
#undef ITEM
#undef ITEM_CODE

#define ITEM integer(c_int64_t)
#define ITEM_CODE 2
module drama_int64
#include "arrays.inc"
end module
#undef ITEM
#undef ITEM_CODE

#define ITEM real(c_float)
#define ITEM_CODE 3
module drama_real32
#include "arrays.inc"
end module
#undef ITEM
#undef ITEM_CODE

#define ITEM real(c_double)
#define ITEM_CODE 4
module drama_real64
#include "arrays.inc"
end module
#undef ITEM
#undef ITEM_CODE
