import { withDepcache } from "depcache/next";

export default withDepcache({ cacheComponents: true, partialPrefetching: true });
