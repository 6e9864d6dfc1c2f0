// A page of the Pages Router, which is rendered again in the background once it is a second old.

export function getStaticPaths() {
  return { paths: [], fallback: "blocking" };
}

export async function getStaticProps({ params }) {
  const response = await fetch(`${process.env.BACKEND ?? "http://127.0.0.1:4000"}/${params.id}`);
  return { props: { price: await response.text() }, revalidate: 1 };
}

export default function Legacy({ price }) {
  return <output>{price}</output>;
}
